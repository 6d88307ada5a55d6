#!/bin/sh
# Builds the server and the client in the directory given. Needs g++, omniidl and libomniorb4-dev.
set -eu
source=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
omniidl -bcxx "$source/counter.idl"
g++ -I. -c counterSK.cc
for program in server client; do
	g++ -I. -o $program "$source/$program.cc" counterSK.o -lomniORB4 -lomnithread -pthread
done
