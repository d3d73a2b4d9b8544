/** The reader of job scripts against `tclsh`. */
import { execFileSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Interpreter, splitList } from '@gridloom/formats/tcl';
import { describeWith, fileWith } from '../support.ts';

const hex = (text) => Buffer.from(text).toString('hex');

/** For each script, the words of each `w` in it, or `error`. `l` is `w` of a list's items. */
function theirs(scripts) {
  const program = `
    proc w args { set row {}; foreach a $args { lappend row <[binary encode hex [encoding convertto utf-8 $a]]> }; lappend ::rows [join $row {}]; return }
    proc l list { w {*}$list }
    foreach script {${scripts.map((script) => `{${hex(script)}}`).join(' ')}} {
      set rows {}; set v {x y}
      puts [expr {[catch [encoding convertfrom utf-8 [binary decode hex $script]]] ? "error" : [join $rows /]}]
    }`;
  return execFileSync('tclsh', [fileWith('oracle.tcl', program)], { encoding: 'utf8' })
    .split('\n')
    .slice(0, -1);
}

function ours(script) {
  const rows = [];
  const note = (words) => void rows.push(words.map((word) => `<${hex(word)}>`).join(''));
  const tcl = new Interpreter(
    new Map(Object.entries({ w: (args) => note(args.map(({ text }) => text)), l: ([list]) => note(splitList(list)) })),
  );
  try {
    tcl.run({ text: `set v {x y}\n${script}`, at: 0 });
    return rows.join('/');
  } catch (error) {
    if (error.at === undefined) throw error;
    return 'error';
  }
}

function compare(arbitrary) {
  const scripts = fc.sample(arbitrary, { seed: 1, numRuns: 4000 });
  const expected = theirs(scripts);
  const differences = scripts
    .map((script, at) => ({ script, ours: ours(script), tclsh: expected[at] }))
    .filter((each) => each.ours !== each.tclsh);
  return { differences: differences.slice(0, 5), valid: expected.filter((row) => row !== 'error').length };
}

const text = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 12, size: 'max' }).map((parts) => parts.join(''));
const SYNTAX = [...'{}""    \tab#é]\\', '{a b}', '\\\n', '\\ ', '\\{', '\\n', '\\x41', '\\101', '\\u00e9'];

describeWith('tclsh')('tclsh agrees', () => {
  test('on the words of scripts', () => {
    const { differences, valid } = compare(
      text(...SYNTAX, '\nw ', ';w ', '\n# ', '${v}', '$v ', '$ ', '[set v]', '[', '[w {]}]').map((rest) => `w ${rest}`),
    );
    expect(differences).toEqual([]);
    expect(valid).toBeGreaterThan(1500);
  });

  test('on the words of launch expressions', () => {
    const quoted = (list) => `l "${list.replace(/[\\"$[]/g, '\\$&')}"`;
    const { differences, valid } = compare(text(...SYNTAX, '\n', ';', '$v', '[').map(quoted));
    expect(differences).toEqual([]);
    expect(valid).toBeGreaterThan(1500);
  });

  test('on expr', () => {
    const { term } = fc.letrec((tie) => ({
      term: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom('1', '2', '7', '-3', '12', '2.5', '0.25', '"3"'),
        fc
          .tuple(tie('term'), fc.constantFrom(...'+ - * / % < >= == != && || & |'.split(' ')), tie('term'))
          .map((parts) => parts.join(' ')),
        fc
          .tuple(fc.constantFrom('', '!', 'int', 'round', 'abs', 'double', 'floor'), tie('term'))
          .map(([name, inner]) => `${name}(${inner})`),
        fc.tuple(tie('term'), tie('term'), tie('term')).map(([a, b, c]) => `(${a} ? ${b} : max(${c}, 4))`),
      ),
    }));
    // Tcl goes on with infinity after a double is divided by zero, where a job script is refused.
    const { differences, valid } = compare(
      term.filter((each) => !/\/ [^127]/.test(each)).map((each) => `w [expr {${each}}]`),
    );
    expect(differences).toEqual([]);
    expect(valid).toBeGreaterThan(2000);
  });

  test('on format', () => {
    const field = fc.tuple(
      fc.constantFrom('', '0', '-', '+'),
      fc.constantFrom('', '4', '9'),
      fc.constantFrom('d', 'x', 's', '.2s', 'f', '.0f', '.2f', '.1e', 'g'),
      fc.constantFrom('0', '17', '-4', '2.5', '0.125', '1234567.8', 'a'),
    );
    const { differences, valid } = compare(
      field.map(([flag, width, kind, value]) => `w [format a%%%${flag}${width}${kind} ${value}]`),
    );
    expect(differences).toEqual([]);
    expect(valid).toBeGreaterThan(2000);
  });
});
