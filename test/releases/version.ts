import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, Running, scratch, TestGrid, untilItSays } from '@gridloom/harness';
import { prepared } from '../setup/prepared.ts';

/** A release, or today's code: its command line, its SDK and its grid. */
class Version {
  constructor({ name, root }) {
    this.name = name;
    this.root = root;
  }

  start(args, options) {
    return new Running(process.execPath, [join(this.root, 'dist/lib/cli.js'), ...args], options);
  }

  /** A grid with no engine. */
  async up(data = scratch()) {
    const up = this.start(['up', '--data', data, '--port', 0, '--engines', 0]);
    await untilItSays(up, 'The grid is ready');
    return this.at({ data, up });
  }

  /** That grid, with this version for its commands and for the engines that are added. */
  at({ data, up }) {
    return Object.assign(new TestGrid(data, up), {
      start: (args, options = {}) => this.start(args, { ...options, env: { GRIDLOOM_DATA: data, ...options.env } }),
    });
  }

  /**
   * Runs a function as a program of its own, in a project that has this version installed and the tasks of
   * `fixtures`. It is given a connected grid and `input`, and can use nothing else of the test's.
   */
  async program(location, main, input) {
    const cwd = scratch();
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(this.root, join(cwd, 'node_modules/gridloom'));
    cpSync(new URL('fixtures', import.meta.url), cwd, { recursive: true });
    const text = `import { connect } from 'gridloom';
      const grid = await connect(${JSON.stringify(location)});
      console.log(JSON.stringify((await (${main})(grid, ${JSON.stringify(input)})) ?? null));
      await grid.close();`;
    writeFileSync(join(cwd, 'main.mjs'), text);
    const { code, stdout, stderr } = await new Running(process.execPath, ['main.mjs'], { cwd }).ended;
    if (code !== 0) throw new Error(`the program failed with the SDK of ${this.name}: ${stderr}`);
    return JSON.parse(stdout);
  }
}

export const today = new Version({ name: 'today', root: ROOT });
export const releases = prepared('GRIDLOOM_TEST_RELEASES').map((release) => new Version(release));
