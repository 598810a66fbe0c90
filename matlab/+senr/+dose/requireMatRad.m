function requireMatRad(ct, pln)
% Refuse a dose calculation that this matRad, or senr-matrad, cannot do

if ~exist('matRad_calcDoseInfluence', 'file')
    error('senr:noMatRad', 'Dose calculation needs matRad 3. Run its matRad_rc first.');
end
if ~isfield(pln, 'radiationMode')
    error('senr:badInput', 'pln has no radiationMode. Set it to an ion, such as ''protons''.');
end
if any(strcmpi(pln.radiationMode, {'photons', 'brachy', 'VHEE', 'electrons'}))
    error('senr:unsupported', ['pln.radiationMode is ''%s'', and only ions are supported. Plan ' ...
                               'it with matRad_fluenceOptimization.'], char(pln.radiationMode));
end
if isfield(ct, 'z') && numel(ct.z) > 2
    even = linspace(ct.z(1), ct.z(end), numel(ct.z));
    if max(abs(ct.z(:) - even(:))) >= 0.02 * (even(2) - even(1))
        error('senr:unsupported', ['ct.z does not rise in even steps. Resample ct and cst to ' ...
                                   'even slices, as matRad''s DICOM import does when it is ' ...
                                   'given a resolution.']);
    end
end
senr.dose.offerDemoMachine(pln);

end
