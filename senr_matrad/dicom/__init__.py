"""Read a patient from DICOM, and write a plan and its dose. Each file here needs pydicom."""
