#!/bin/sh
# Lays out a CPU-only libtorch 2.4 in the folder $1, from PyPI's wheels for x86-64 Linux.
set -eu
mkdir -p "$1/lib"
cd "$1"
wheels=$(mktemp -d)
trap 'rm -rf "$wheels"' EXIT

# PyPI's libtorch_cpu.so links to these two NVIDIA libraries even where there is no GPU.
python3 -m pip install --quiet --no-deps --no-compile --target "$wheels" \
  torch==2.4.0 nvidia-cuda-runtime-cu12==12.1.105 nvidia-cuda-cupti-cu12==12.1.105

rm -rf include
mv "$wheels/torch/include" .
mv "$wheels"/torch/lib/libtorch_cpu.so "$wheels"/torch/lib/libc10.so "$wheels"/torch/lib/libgomp* \
  "$wheels"/nvidia/*/lib/*.so* lib/
# The real libtorch.so has no code of its own, and only pulls in the CUDA libraries.
cc -shared -x c /dev/null -o lib/libtorch.so
touch installed
