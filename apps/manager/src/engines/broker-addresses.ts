/** Where a caller is told to find brokers. Their own addresses may be of no use from outside, as those of pods are. */
export interface BrokerAddressConfig {
  /** Of a proxy or a load balancer. With none, all callers get the brokers' own. */
  publicBrokers: string[];
  /** Those who call the manager by this host name are inside. */
  privateName: string | undefined;
}

export class BrokerAddresses {
  constructor(private readonly config: BrokerAddressConfig) {}

  /** One for each of `own`. `authority` is the HOST or HOST:PORT that the caller dialled. */
  seenFrom(authority: string, isForwarded: boolean, own: string[]): string[] {
    const { publicBrokers, privateName } = this.config;
    const host = `${authority.replace(/:\d+$/, '')}.`;
    const isInside = !isForwarded && privateName !== undefined && host.startsWith(`${privateName}.`);
    return isInside ? own : own.map((address, at) => publicBrokers[at % publicBrokers.length] ?? address);
  }
}
