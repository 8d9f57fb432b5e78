import type { Service } from '../definition/service.js';
import { MAX_NAME_BYTES } from '../event-store/port.js';
import { isStorableName } from './event-coding.js';

/** The tenant that a caller names, as the store knows it. */
export function tenantIn(service: Service, tenant: string | undefined): string {
  if (!service.spec.tenant) {
    if (tenant !== undefined) throw new TypeError('a tenant was given, but this service has none');
    return '';
  }
  if (!isStorableName(tenant))
    throw new TypeError(`this service has tenants: say which one is meant, in up to ${MAX_NAME_BYTES} bytes`);
  return tenant;
}
