"""Read a patient from DICOM, and write a plan and its dose. That needs pydicom."""
