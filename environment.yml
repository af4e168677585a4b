# The dependencies of pyproject.toml, for conda. Then: pip install --no-deps -e .
name: nvmwf
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pip
  - matplotlib>=3.11
  - numba>=0.68
  - numpy>=2.4
  - pandas>=3.1
  - pyarrow>=26
  - pydantic>=2.14
  - pygments>=2.21
  - pyyaml>=6.0
  - scipy>=1.17
  - snakemake>=9.27,<10
  - tqdm>=4.70
