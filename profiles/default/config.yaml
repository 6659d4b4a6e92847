# Every file is written under a temporary name, so a killed run can simply go on.
rerun-incomplete: true
# The workflow takes locks of its own, which a killed run does not leave behind.
nolock: true
