/** How the rest of the grid knows this broker. */
export class Identity {
  /** Known once it listens. */
  address = '';
  /** How many engines are connected to it. */
  engines = 0;

  /** The id is new for each process, so that nothing meant for an earlier one can reach it. */
  constructor(readonly id: string) {}
}
