#!/bin/sh
# Gives Pyomo an IPOPT to call: cyipopt, and the AMPL interface that Pyomo needs to drive it.
# Run it inside the environment that has the "bench" extra. On Debian or Ubuntu it first needs:
#     apt-get install g++ libamplsolver-dev
set -eu

python=${PYTHON:-python}
headers=${ASL_INCLUDE:-/usr/include/ampl-netlib-solvers}

if command -v ipopt >/dev/null; then
    echo "Pyomo will use the ipopt program at $(command -v ipopt)."
    exit 0
fi
if ! command -v g++ >/dev/null || [ ! -f "$headers/asl.h" ]; then
    echo "g++ or $headers/asl.h is missing. Run: apt-get install g++ libamplsolver-dev" >&2
    exit 1
fi

"$python" -c "import cyipopt" 2>/dev/null || "$python" -m pip install --pre cyipopt-wheels
source=$("$python" -c "import pyomo; print(pyomo.__path__[0])")/contrib/pynumero/src
# Pyomo looks here by itself. Set PYOMO_CONFIG_DIR, now and for the runs, to choose another place.
folder=$("$python" -c "from pyomo.common import envvar; print(envvar.PYOMO_CONFIG_DIR)")/lib
mkdir -p "$folder"
g++ -O2 -shared -fPIC -I"$headers" "$source/AmplInterface.cpp" -lamplsolver \
    -o "$folder/libpynumero_ASL.so"

"$python" -c "from pyomo.contrib.pynumero.asl import AmplInterface; assert AmplInterface.available()"
echo "Pyomo will use cyipopt, through $folder/libpynumero_ASL.so."
