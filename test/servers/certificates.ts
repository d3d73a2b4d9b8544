import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { scratch } from '@gridloom/harness';

/** A new authority, and the paths of a certificate that it has signed for each side. */
export function makeCertificates(serverNames = 'IP:127.0.0.1') {
  const folder = scratch();
  const make = (name, ...flags) => {
    const [cert, key] = [`${name}.crt`, `${name}.key`].map((file) => join(folder, file));
    const request = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-noenc', '-days', '2'];
    execFileSync('openssl', [...request, '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...flags], {
      stdio: 'pipe',
    });
    return { cert, key };
  };
  const authority = make('authority');
  const signed = ['-CA', authority.cert, '-CAkey', authority.key, '-addext', 'basicConstraints=CA:FALSE'];
  return {
    ca: authority.cert,
    server: make('server', ...signed, '-addext', `subjectAltName=${serverNames}`),
    client: make('client', ...signed),
  };
}
