import { describe, expect, it } from 'vitest';
import { identityOf, isAddressedTo, spotOf, targetOf } from '../../src/protocol/address.js';
import { isInternalTopic, isTopicName } from '../../src/protocol/topics.js';
import { address, envelope } from './samples.js';

const service = address({ zone: 'eu' });
const named = { domain: 'conduit', context: 'accounts' };

describe('a reactor', () => {
  const reaches = (parts) => isAddressedTo(envelope({ reactor: { ...named, ...parts } }).reactor, service);

  it('matches any service in the parts that it leaves out', () => {
    expect(reaches({})).toBe(true);
    expect(isAddressedTo(targetOf('to', named), service)).toBe(true);
  });

  it.each(['domain', 'context'])('must name the %s exactly', (part) => {
    expect(['other', '*', service[part].toUpperCase()].some((value) => reaches({ [part]: value }))).toBe(false);
  });

  it.each(['purpose', 'version', 'zone', 'bucket'])('may give the %s or *', (part) => {
    expect([service[part], '*', 'other'].map((value) => reaches({ [part]: value }))).toEqual([true, true, false]);
  });
});

describe('an identity', () => {
  it('has the default parts', () => {
    expect(identityOf('identity', named)).toEqual(address());
  });

  it('names a part that is missing', () => {
    expect(() => identityOf('from', { domain: 'a' })).toThrow('from.context must be text');
  });
});

describe('a spot', () => {
  const at = (spot) => address({ zone: spot.split('/')[0], bucket: spot.split('/')[1] });

  it.each([
    ['my/data', 'my/data'],
    ['*/*', 'some/bucket'],
    ['all/*', 'all/bucket'],
    ['*/data', 'some/data'],
  ])('for the reactor %s and a requestor in some/bucket is %s', (reactor, expected) => {
    const { zone, bucket } = spotOf(at(reactor), at('some/bucket'), service);
    expect(`${zone}/${bucket}`).toBe(expected);
  });

  it("is the service's own when neither names one", () => {
    expect(spotOf(null, null, service)).toEqual({ zone: 'eu', bucket: 'common' });
    expect(spotOf(at('*/*'), at('*/*'), service)).toEqual({ zone: 'eu', bucket: 'common' });
  });
});

describe('a topic name', () => {
  it("follows Kafka's rule", () => {
    expect(['a.B-c_1', 'x'.repeat(249)].every(isTopicName)).toBe(true);
    expect(['', '.', '..', 'a b', 'a/b', 'é', 'a\n', 'x'.repeat(250)].filter(isTopicName)).toEqual([]);
  });

  it("is internal when it is Kafka's or the registry's", () => {
    expect(['__consumer_offsets', '_schemas', '_mine'].map(isInternalTopic)).toEqual([true, true, false]);
  });
});
