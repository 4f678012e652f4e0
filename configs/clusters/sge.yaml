# For `rrr run STUDY --store PATH --cluster FILE`. See docs/clusters.md. Untested on a real SGE.
scheduler: sge
cores: 8
memory: 16GB
resource_spec: h_vmem=2G
job_extra_directives: [-pe smp 8]   # SGE allots cores through a parallel environment
walltime: "04:00:00"
max_jobs: 40
# queue: all.q
