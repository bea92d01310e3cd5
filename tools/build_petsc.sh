#!/usr/bin/env bash
# Make a Python environment with MPICH, mpi4py, PETSc and petsc4py in the given folder.
# PETSc needs a C compiler and a BLAS; on Debian and Ubuntu, root gets them installed.
set -euo pipefail
folder=$1

if command -v apt-get >/dev/null && ! dpkg -s libopenblas-dev gcc >/dev/null 2>&1; then
    if [ "$(id -u)" = 0 ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq libopenblas-dev gcc
    else
        echo "If the build finds no BLAS: sudo apt-get install libopenblas-dev gcc" >&2
    fi
fi

"${PYTHON:-python3}" -m venv --clear "$folder"
export PATH="$folder/bin:$PATH"
pip install --quiet "pip>=25.1" mpich mpi4py numpy setuptools wheel cython
echo "Building PETSc, which takes about a quarter of an hour." >&2
# A wheel from pip's cache would point to the MPI of whichever environment it was built for.
PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0" pip install --quiet --no-cache-dir petsc
pip install --quiet --no-cache-dir --no-build-isolation petsc4py
