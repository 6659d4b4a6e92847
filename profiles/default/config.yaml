# Every file is written under a temporary name, so a killed run can simply go on.
rerun-incomplete: true
