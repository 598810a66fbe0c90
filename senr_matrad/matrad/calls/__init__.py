"""The requests and replies of calls from MATLAB."""
