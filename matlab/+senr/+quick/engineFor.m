function engine = engineFor(stf, pln)
% A senr.quick.PencilBeam if it is sure to give matRad's own dose for this plan, else []
%
% That needs senr.dose.takeShortcuts, matRad's default pencil beam in double precision,
% and the very code of matRad 3.2.2 in the files whose work it takes over.

engine = [];
ours = ~isempty(strfind(path(), fullfile('+senr', 'octave'))); %#ok<STREMP>
if ~ours || ~isfield(stf, 'machine') || ~isKnownMatRad()
    return
end
usual = DoseEngines.matRad_DoseEngineBase.getEngineFromPln(pln);
if strcmp(class(usual), 'DoseEngines.matRad_ParticleHongPencilBeamEngine') && ...
        strcmp(usual.precision, 'double') && ~usual.enableGPU && ...
        all(cellfun('isclass', {stf.isoCenter}, 'double')) %#ok<STISA>
    engine = senr.quick.PencilBeam(pln);
end

end

function answer = isKnownMatRad()

names = {'matRad_calcDoseInfluence', 'matRad_calcDoseForward', 'matRad_calcCubes', ...
         'matRad_computeSSD', 'matRad_RayTracer', 'matRad_RayTracerSiddon'};
files = cellfun(@(name) file_in_loadpath([name, '.m']), names, 'UniformOutput', false);
config = MatRad_Config.instance();
engines = fullfile(config.matRadSrcRoot, 'doseCalc', '+DoseEngines', ...
                   {fullfile('@matRad_DoseEngineBase', 'matRad_DoseEngineBase.m'), ...
                    'matRad_PencilBeamEngineAbstract.m', ...
                    'matRad_ParticlePencilBeamEngineAbstract.m', ...
                    'matRad_ParticleHongPencilBeamEngine.m'});
files = [files, engines];
answer = iscellstr(files) && all(isfile(files));
if answer
    code = cellfun(@fileread, files, 'UniformOutput', false);
    code = [code{:}];
    % Git may have changed the ends of lines.
    answer = strcmp(hash('md5', code(code ~= char(13))), '78af5cd317928c29a0b2efe4c3cbfceb');
end

end
