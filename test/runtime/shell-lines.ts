/** Task lines made from a seed, whose every byte of output is the same at each run. */
import { seededRandom } from '@gridloom/simulation';

export function shellLines(seed, count) {
  const random = seededRandom(seed);
  const upTo = (most) => 1 + Math.floor(random() * most);
  const pick = (choices) => choices[upTo(choices.length) - 1];
  const byte = () => `\\${(upTo(256) - 1).toString(8).padStart(3, '0')}`;
  const signal = () => pick(['HUP', 'INT', 'KILL', 'USR1', 'PIPE', 'ALRM', 'TERM']);

  const source = () =>
    pick([
      () => `seq ${upTo(3000)}`,
      () => `printf '${Array.from({ length: upTo(40) }, byte).join('')}'`,
      () => `head -c ${upTo(200_000)} /dev/zero`,
      () => `yes é${upTo(9)} | head -c ${upTo(100_000)}`,
      () => `cat <(seq ${upTo(99)}) /dev/stdin <(echo end)`,
      () => `cat <<< "$PWD $SHLVL $0 $- $#"`,
    ])();
  const filter = () =>
    pick(['', '', ' | tac', " | tr 'a-z0-4' '\\200-\\237'", ' | cksum', ' | cat /dev/stdin', ' | gzip -n']);
  const destination = (file) =>
    pick([
      '',
      ' > /dev/stdout',
      ' >> /dev/stderr',
      ' > /dev/fd/1',
      ' > /proc/self/fd/2',
      ' >&2',
      ' | tee /dev/stderr',
      ' 3>&1 > /dev/fd/3',
      ` > ${file}; cat < ${file}`,
    ]);
  const oddity = () =>
    pick([
      'ls /proc/self/fd',
      'trap -p; grep SigBlk /proc/self/status',
      'yes | head -1; echo "${PIPESTATUS[@]}"',
      '[ -p /dev/stdout ] && [ -p /dev/stderr ]; echo $?; [ -t 1 ]; echo $?',
      'read -r line < /dev/stdin; echo "$? $line"',
      `trap 'echo caught' USR2; kill -USR2 $$`,
      './no-first-line a "b c"',
      'no-such-program; echo $?',
      'umask; ulimit -f',
      'echo lost >&-; echo $?',
    ]);
  const step = (file) => (random() < 0.25 ? oddity() : `${source()}${filter()}${destination(file)}`);
  const end = (file) =>
    pick([
      () => 'true',
      () => `exit ${upTo(255)}`,
      () => `kill -s ${signal()} $$`,
      () => pick(['no-such-program', './not-runnable', '/', './no-first-line', 'exec false']),
      () => `${source()} > >(sleep 0.0${upTo(3)}; sort -r | gzip -n > ${file}) 2>&-`,
      () => `exec > >(tac); ${source()}; exit ${upTo(3) - 1}`,
      () => `(sleep 0.0${upTo(3)}; ${source()}) &`,
      () =>
        random() < 0.15 ? `seq ${300_000 + upTo(200_000)}${pick(['', ' | gzip -n1 | cat - <(seq 200000)'])}` : ':',
    ])();

  return Array.from({ length: count }, (_, line) => {
    const steps = Array.from({ length: upTo(2) }, (_, at) => step(`out-${line}-${at}`));
    return [...steps, end(`out-${line}`)].join('; ');
  });
}
