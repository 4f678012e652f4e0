# For `rrr run STUDY --store PATH --cluster FILE`. See docs/clusters.md. Untested on a real LSF.
scheduler: lsf
cores: 16
memory: 32GB
walltime: "04:00"   # hours and minutes
lsf_units: MB       # what LSF_UNIT_FOR_LIMITS is at your site
max_jobs: 20
# queue: normal
# project: my-project
