"""Patients, spots and results in the forms that dose engines take and give."""
