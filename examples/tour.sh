#!/bin/sh
# Builds knndb and shows it at work on 2,000 word vectors, in a temporary directory.
set -eu
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
db=$scratch/words.db

cargo build --release --bin knndb

# step WHAT ARGUMENT...: says what comes next, then runs knndb. Each run opens the database anew.
step() {
    printf '\n# %s\n' "$1"
    shift
    printf '$ knndb %s\n' "$*"
    cargo run --release --quiet --bin knndb -- "$@"
}

step "Import the words. Their neighbour graph grows as they go in." import "$db" examples/words.txt --metric cosine

grep '^paris ' examples/words.txt >"$scratch/query.txt"
step "Search with a vector." search "$db" "$scratch/query.txt" -k 5

step "Read a word's neighbours from the graph, with no search." neighbors "$db" king -k 5
step "See which words have it as a neighbour." neighbors "$db" king --reverse -k 5
step "Remove a word." remove "$db" queen
step "Reopen: queen is gone from the list, and the next word has moved up." neighbors "$db" king -k 5
step "Verify every checksum and the graph." check "$db"
