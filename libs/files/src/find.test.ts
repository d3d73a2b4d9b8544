import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { findFiles } from './find.ts';

const top = realpathSync(mkdtempSync(join(tmpdir(), 'gridloom-test-')));
afterAll(() => rmSync(top, { recursive: true }));

const root = join(top, 'root');
const FILES = [
  'a.txt',
  'b.txt',
  '.hidden',
  'd/c.txt',
  'd/.e',
  'd/deep/f.png',
  '.git/g.txt',
  'odd/take[1]',
  'odd/take1',
];
for (const path of [
  ...FILES,
  'odd/x (1).png',
  'odd/two\nlines.png',
  'odd/"q".png',
  'odd/né|.png',
  '../outside/secret',
]) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), path);
}
for (const name of ['empty', 'links', 'loop', 'fifo', 'latin']) mkdirSync(join(root, name));
for (const [path, target] of Object.entries({
  'links/in': '../a.txt',
  'links/out': '../../outside/secret',
  'links/folder': '../../outside',
  'links/none': 'nowhere',
  'loop/back': '.',
}))
  symlinkSync(target, join(root, path));
execFileSync('mkfifo', [join(root, 'fifo/pipe')]);
writeFileSync(Buffer.concat([Buffer.from(join(root, 'latin/n')), Buffer.from([0xe9])]), '');

const find = async (pattern, options) => (await findFiles(root, [pattern], options)).files.map(({ path }) => path);

test.each([
  ['a.txt', ['a.txt']],
  ['./d//c.txt', ['d/c.txt']],
  ['*.txt', ['a.txt', 'b.txt']],
  ['.h*', ['.hidden']],
  ['[!a].txt', ['b.txt']],
  ['{a,b,z}.txt', ['a.txt', 'b.txt']],
  ['d', ['d/.e', 'd/c.txt', 'd/deep/f.png']],
  ['d/*', ['d/c.txt', 'd/deep/f.png']],
  ['d/*/', ['d/deep/f.png']],
  ['d/**', ['d/c.txt', 'd/deep/f.png']],
  ['**/*.txt', ['a.txt', 'b.txt', 'd/c.txt']],
  ['odd/take[1]', ['odd/take[1]']],
  ['odd/x (?).png', ['odd/x (1).png']],
  ['odd/"*".png', ['odd/"q".png']],
  ['odd/*|.png', ['odd/né|.png']],
  ['odd/t*.png', ['odd/two\nlines.png']],
  ['links/{in,out,folder}', ['links/folder/secret', 'links/in', 'links/out']],
])('%j matches as in a shell', async (pattern, paths) => {
  expect(await find(pattern)).toEqual(paths);
});

test.each([
  ['missing', '"missing" matches no file'],
  ['*.jpg', '"*.jpg" matches no file'],
  ['a.txt/', 'matches no file'],
  ['links/none', '"links/none" is a link to nothing'],
  ['loop', '"loop/back" is a link to a folder that it lies in'],
  ['fifo', '"fifo/pipe" is neither a file nor a folder'],
  ['latin', 'is not UTF-8'],
  ['latin/*', 'is not UTF-8'],
])('%j is refused', async (pattern, cause) => {
  await expect(find(pattern)).rejects.toThrow(cause);
});

test('an empty folder is an input, but no output', async () => {
  expect(await findFiles(root, ['empty/'])).toEqual({ files: [], folders: ['empty'] });
  await expect(find('empty/', { confined: true })).rejects.toThrow('matches no file');
});

test('a confined search follows only the links that stay inside', async () => {
  expect(await find('links/in', { confined: true })).toEqual(['links/in']);
  for (const pattern of ['links/out', 'links/folder', 'links/folder/secret', 'links/f*/*', 'links'])
    await expect(find(pattern, { confined: true })).rejects.toThrow("leads out of the task's folder");
});
