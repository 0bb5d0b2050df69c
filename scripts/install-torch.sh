#!/bin/sh
# Installs torch, as its CPU build on Linux with no NVIDIA GPU. The default build there brings gigabytes of CUDA
# libraries; on macOS and Windows it has none.
# Usage: install-torch.sh PYTHON REQUIREMENT CPU_INDEX
set -eu
python=$1 requirement=$2 cpu_index=$3

install() { "$python" -m pip --disable-pip-version-check install --quiet "$@"; }

# First wherever pip is set up to look, which may hold the wheel; then the CPU index, which gets one short try.
install_cpu_build() {
    install --no-deps "$requirement+cpu" 2>/dev/null ||
        install --no-deps --index-url "$cpu_index" --retries 0 --timeout 10 "$requirement" 2>/dev/null
}

if [ -n "$cpu_index" ] && [ "$(uname -s)" = Linux ] && ! nvidia-smi -L >/dev/null 2>&1 && ! install_cpu_build; then
    echo "Found no CPU build of $requirement at $cpu_index; taking the default build, which may be several GB." >&2
fi
# A CPU build that is installed satisfies this, and gets its dependencies from the usual index.
install "$requirement"
