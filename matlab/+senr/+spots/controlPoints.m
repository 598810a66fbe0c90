function points = controlPoints(pln, number)
% A treatment beam's control points, from the DICOM plan that matRad's importer keeps in pln
%
% They are a row of cells, which is empty if pln has no such plan.

points = {};
if ~isfield(pln, 'DicomInfo') || ~isfield(pln.DicomInfo, 'Meta') || ...
        ~isfield(pln.DicomInfo.Meta, 'IonBeamSequence')
    return
end
beams = struct2cell(pln.DicomInfo.Meta.IonBeamSequence);
isOther = @(beam) isfield(beam, 'TreatmentDeliveryType') && ...
                  ~strcmpi(strtrim(beam.TreatmentDeliveryType), 'TREATMENT');
beams = beams(~cellfun(isOther, beams));
if number <= numel(beams)
    points = struct2cell(beams{number}.IonControlPointSequence)';
end

end
