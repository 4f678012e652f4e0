# For `rrr run STUDY --store PATH --cluster FILE`. See docs/clusters.md.
scheduler: slurm
cores: 16              # per job, with one worker on each
memory: 32GB           # per job
walltime: "04:00:00"   # a job that expires is replaced
max_jobs: 20
# queue: normal
# account: my-project
# interface: ib0       # the network that the login node and the compute nodes share
# job_script_prologue: [module load python]
