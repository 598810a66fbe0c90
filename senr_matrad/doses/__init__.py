"""The models of a plan's dose under errors, behind one interface."""
