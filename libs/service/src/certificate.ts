import { EventEmitter } from 'node:events';
import type { SecureContextOptions } from 'node:tls';
import { ServerCredentials } from '@grpc/grpc-js';
import { expiryOf, renewed, type Tls } from '@gridloom/rpc';
import { type Log, throttledWarning } from '@gridloom/telemetry';

/** Kubernetes replaces a mounted secret by moving a link, which a watch on the file would miss. */
const READ_MS = 3000;

/** A server's certificate, as its files have it now. Connections that are open keep the one that they began with. */
export class Certificate extends EventEmitter<{ renewed: [] }> {
  constructor(
    private tls: Tls,
    log: Log,
  ) {
    super();
    const warn = throttledWarning(log, "the certificate's files cannot be used; the last good one is served");
    setInterval(() => {
      const last = this.tls;
      this.tls = renewed(last, warn);
      if (this.tls === last) return;
      log.info({ expiresAt: new Date(this.expiryMs) }, 'a renewed certificate is served');
      this.emit('renewed');
    }, READ_MS).unref();
  }

  get expiryMs(): number {
    return expiryOf(this.tls) ?? Infinity;
  }

  /** With an authority, gRPC clients must show a certificate that it signed. */
  get context(): SecureContextOptions {
    const { ca, cert, key } = this.tls;
    return { ca, cert, key };
  }
}

export class RenewingCredentials extends ServerCredentials {
  constructor(certificate: Certificate) {
    super({ requestCert: certificate.context.ca !== undefined }, certificate.context);
    certificate.on('renewed', () => this.updateSecureContextOptions(certificate.context));
  }

  _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}
