import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { readClaims } from '../../src/cli/input/read-claims.js';

const folder = mkdtempSync(join(tmpdir(), 'behest-claims-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(content, flags = {}) {
  writeFileSync(join(folder, 'in'), content);
  return readClaims(join(folder, 'in'), flags);
}

const CSV = 'field,value,owner,ignoreCase,ttlMs\nname,José,u1,true,600000\nname,"Lee, ""Al""",42,,\nname,007,,false,\n';
const CLAIMS = [
  { field: 'name', value: 'José', owner: 'u1', ignoreCase: true, ttlMs: 600_000 },
  { field: 'name', value: 'Lee, "Al"', owner: '42' },
  { field: 'name', value: '007', ignoreCase: false },
];
const separatedBy = (separator) => CSV.replace(/,(?! )/g, separator);
const utf16 = (text) => Buffer.from(text, 'utf16le');
const latin1 = (text) => Buffer.from(text, 'latin1');

it.each(
  Object.entries({
    'as it is': CSV,
    'with semicolons': separatedBy(';'),
    'with tabs': separatedBy('\t'),
    'with bars': separatedBy('|'),
    'with a declared separator': `sep=:\r\n${separatedBy(':')}`,
    'with padded cells': separatedBy(' , '),
    'with CRLF and a byte-order mark': `\ufeff${CSV.replaceAll('\n', '\r\n')}`,
    'with CR, and Ctrl-Z': `${CSV.replaceAll('\n', '\r')}\x1a`,
    'in UTF-16LE': utf16(`\ufeff${separatedBy('\t')}`),
    'in UTF-16BE without a mark': utf16(CSV).swap16(),
    'with other spellings in the header': CSV.replace(/.*/, 'FIELD,"Value",Owner,Ignore case,ttl_ms'),
    'with a title': `[Export] "All" names, March 3, 2030\n,,,,\n\n${CSV}`,
    'with empty rows': CSV.replaceAll('\n', '\n\n,,,,\n \n'),
    'with a separator at the end of each line': CSV.replaceAll('\n', ',\n'),
    'joined to another': CSV.replace('\nname,007', '\n\ufefffield,value,owner,ignoreCase,ttlMs\nname,007'),
    "with psql's rule and count": `${CSV.replace('\n', '\n---+---\n')}(3 rows)\n`,
    "with a database's nulls and truths": CSV.replace('42,,', '42,NULL,\\N').replace('true', 't').replace('false', '0'),
    "with a spreadsheet's numbers": CSV.replace('600000', '6.00E+05').replace('007', '="007"'),
  }),
)('a table gives the same claims %s', async (_, content) => {
  const { claims, warnings } = await read(content);
  expect(claims).toEqual(CLAIMS);
  expect(warnings).toEqual([]);
});

it('a value keeps its spaces, line breaks and quotes, and NULL in quotes is text', async () => {
  const values = async (rows) => (await read(`field,value\n${rows}`)).claims.map(({ value }) => value);
  expect(await values('f, a\nf,"b\r\nc"\nf,"NULL"\nf,null\nf,d;e')).toEqual([' a', 'b\r\nc', 'NULL', 'null', 'd;e']);
  expect(await values('f,5" disk')).toEqual(['5" disk']);
});

it('Windows-1252 is assumed with a warning, and another encoding can be named', async () => {
  expect(await read(latin1('field,value\nf,kim\nf,Ren\xe9e O\x92Neil'))).toMatchObject({
    claims: [{ value: 'kim' }, { value: 'Renée O’Neil' }],
    warnings: [expect.stringMatching(/Windows-1252, which gives "Renée" on line 3/)],
  });
  expect(await read(latin1('field,value\nf,\xa3ukasz'), { encoding: 'windows-1250' })).toMatchObject({
    claims: [{ value: 'Łukasz' }],
    warnings: [],
  });
});

it.each([
  ['columns', ',field,value,created at\n0,f,v,', '"column 1", "created at"'],
  ['keys', '{"Field":"f","value":"v","id":1,"__proto__":{"owner":"u"}}', '"id", "__proto__"'],
])('extra %s are named and ignored', async (_, content, names) => {
  const { claims, warnings } = await read(content);
  expect(claims).toEqual([{ field: 'f', value: 'v' }]);
  expect(warnings).toEqual([`ignored, as no part of a claim: ${names}`]);
});

it.each([
  ['name,kim\nname,lee', 'has no header with the columns field and value: it starts with "name,kim"'],
  ['field,value\n', 'has a header, but no rows'],
  ['', 'is empty'],
  ['field,value,VALUE\nf,a,b', 'line 1: both "value" and "VALUE" give the value'],
  ['field,value,owner_id\nf,a,b', 'line 1: "owner_id" may be meant as owner'],
  ['{"field":"f","value":"v","ttl":5}', 'line 1: "ttl" may be meant as ttlMs'],
  ['field,value,tenant\nf,a,acme\nf,b,globex', 'line 3: it names the tenant "globex"', { tenant: 'acme' }],
  ['Title\r\nfield,value\r\nf,"a\r\nb"\r\n\r\nf,Lee, Al', 'line 6: the header has 2 columns, but this row has 3'],
  ['field,value,owner\nf,a,u1\nf,b', 'line 3: the header has 3 columns, but this row has 2'],
  ['field,value\nf,a\nf,"b\nf,c', 'line 3: a quoted cell does not end'],
  ['field,value\nf,5" disk\nf,"b\nf,c"', 'line 3: a quoted cell does not end'],
  ['f,a\nfield,value\nf,b', 'line 1: this looks like a claim, but is above the header'],
  ['field,value\nf,', 'line 2: the value is empty'],
  ['field,value\nf,NULL', 'line 2: the value NULL may stand for no value'],
  ['field;value\nf;4,91512E+12', 'line 2: the value 4,91512E+12 looks like a number that a spreadsheet has rounded'],
  ['field,value,ttlMs\nf,a,600.000', /line 2: .*ttlMs .* but is "600.000"/],
  ['field,value,ignoreCase\nf,a,maybe', /line 2: ignoreCase .* but is "maybe"/],
  [latin1('field,value\nf,\xa3ukasz'), 'line 2: this is not UTF-8, and its encoding cannot be told'],
  [latin1('field,value\nf,\xc8\xe2\xe0\xed'), 'line 2: this is not UTF-8, and its encoding cannot be told'],
  [latin1('field,value\nf,Jos\xc3\xa9\nf,Ren\xe9e'), 'line 2: this is not UTF-8, and its encoding cannot be told'],
  ['field,value\nf,a', 'there is no encoding "klingon"', { encoding: 'klingon' }],
  ['PK\x03\x04', 'save its sheet as CSV'],
])('what is ambiguous or broken is refused by name: %#', async (content, message, flags = {}) => {
  await expect(read(content, flags)).rejects.toThrow(message);
});
