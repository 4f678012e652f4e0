# For `rrr run STUDY --store PATH --cluster FILE`. See docs/clusters.md. Untested on a real PBS.
scheduler: pbs
cores: 16
memory: 32GB
resource_spec: select=1:ncpus=16:mem=32GB
walltime: "04:00:00"
max_jobs: 20
# queue: workq
# account: my-project
