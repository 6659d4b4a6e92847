# The folder whose every file is a study.
studies: config/studies
