import { EXIT } from '../exit.ts';
import { printable } from '../terminal/output.ts';

const LISTED = 20;

/** Why files were not fetched. Each fails the command, and only the first are spelt out. */
export class Problems {
  private count = 0;

  constructor(private readonly say: (line: string) => void) {}

  add(message: string): void {
    process.exitCode = EXIT.failedWork;
    if (++this.count <= LISTED) this.say(`gridloom: ${printable(message)}`);
  }

  end(): void {
    if (this.count > LISTED) this.say(`gridloom: and ${this.count - LISTED} more like these`);
  }
}
