function answer = isPencilBeam(pln)
% Whether matRad takes one of its pencil-beam engines for this plan

engine = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
answer = isa(engine, 'DoseEngines.matRad_PencilBeamEngineAbstract');

end
