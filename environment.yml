# The dependencies of pyproject.toml, for conda. Then: pip install --no-deps -e .
name: nvmwf
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pip
  - lazy-loader>=0.3
  - matplotlib>=3.8
  - numba>=0.59
  - numpy>=1.26
  - pandas>=2.1
  - pyarrow>=15
  - pydantic>=2.11
  - pygments>=2.17
  - python-calamine>=0.3
  - pyyaml>=6.0
  - scipy>=1.11
  - snakemake-minimal>=9.27,<10
  - tqdm>=4.66
