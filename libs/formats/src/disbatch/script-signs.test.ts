import { expect, test } from '@jest/globals';
import { readTaskFile } from './task-file.ts';

function warningsOf(text) {
  const warnings = [];
  const { tasks } = readTaskFile(text, { file: 'f', cwd: '/', warn: (line) => warnings.push(line) });
  Array.from(tasks());
  return warnings;
}

const LOST = 'what this line sets is lost';
const OPEN = 'goes on in the next line';

test.each([
  ['#!/bin/bash\necho a', 1, 'starts as a script'],
  ['#!/usr/bin/env python3\nprint(1)', 1, 'starts as a script'],
  ['echo a\ncd "my data" # there\nls', 2, LOST],
  ['X=1\necho $X', 1, LOST],
  ['A="x y" B=$(date +%s); cd /tmp\ncd b', 1, LOST],
  ['  export PATH=/opt/bin:$PATH', 1, LOST],
  ['set -euo pipefail', 1, LOST],
  ['set -e', 1, LOST],
  ['source .venv/bin/activate', 1, LOST],
  ['module load gcc && conda activate x', 1, LOST],
  ['#DISBATCH PERENGINE START export A=1\ntrue', 1, LOST],
  ['convert a \\\n  b', 1, OPEN],
  ['cat a |\n  sort', 1, OPEN],
  ['make && # then\n  make install', 1, OPEN],
  ['for f in *.csv; do\n  gzip $f\ndone', 1, OPEN],
  ['for ((i = 0; i < 3; i++))\ndo echo $i; done', 1, OPEN],
  ['ls | while read f\ndo echo $f; done', 1, OPEN],
  ['true\nif [ -e a ]; then\n  echo done\nfi', 2, OPEN],
  ['case $1 in\n a) true;;\nesac', 1, OPEN],
  ['f() {\n  true\n}', 1, OPEN],
  ['f()\n{\n  true\n}', 1, OPEN],
  ['function f {\n  true\n}', 1, OPEN],
  ['(\n true\n)', 1, OPEN],
  ['python3 -c "\nprint(1)\n"', 1, OPEN],
  ["awk '{\nprint}' a", 1, OPEN],
  ["cat > a <<'END'\nrm b\nEND", 1, 'here-document'],
])('%j gets one warning', (text, line, words) => {
  expect(warningsOf(text)).toEqual([expect.stringMatching(`^f:${line}:1: .*${words}.*bash SCRIPT`)]);
});

test.each([
  '#!/usr/bin/env -S gridloom run\ntrue',
  'true\n#!not the first line',
  'cd a && make',
  '( cd a ; source setup ; ./sim -x 1 ) &> a.log',
  'X=1 ./run',
  'export X=1; ./run "$X"',
  'source job7.sh',
  'set > variables.txt',
  'ulimit -n',
  'cdo mean a b',
  '#DISBATCH PREFIX cd work ; \n#DISBATCH SUFFIX  ; ./run\nX=1',
  '#DISBATCH PREFIX ( for i in 1 2; do \n#DISBATCH SUFFIX ; done ) > log\necho $i',
  'for f in *; do if [ -s "$f" ]; then echo done; fi; done > list',
  'while read a; do echo $a; done<list',
  'case $X in a) echo if;; (b) echo for;; esac',
  'f() { echo {a,b}; }; f',
  String.raw`echo "it's" 'a "b' "$(echo "it's")" $'a\'b' \" a\\`,
  String.raw`find . -exec rm {} \; # don't`,
  'echo $# ${#X} ${X:-"}"} a#b `date "+%s"`',
  'cat <<< "a" | grep "<<" ; echo $((1 << 2)); (( x = (1 + 1) << 2 ))',
  'diff <(sort a) <(sort b) & wait',
  'echo if for while case',
  `echo "'$A', '$(b)'" \`expr a : 'b$'\``,
  `${'a='.repeat(100)} run`,
  '[[ $X =~ ^(a|b)$ ]] || time make',
])('%j gets none', (text) => {
  expect(warningsOf(text)).toEqual([]);
});
