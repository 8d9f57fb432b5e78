export interface Import {
  specifier: string;
  line: number;
}

// Patterns rather than a parser: TypeScript 7 has no stable API, and Biome keeps the forms few. Statements and comments
// are matched only at the start of a line, so that code quoted in a message is taken for neither.
const comments = /^[ \t]*(?:\/\/.*|\/\*[\s\S]*?\*\/)/gm;
const forms = [
  /^[ \t]*(?:import|export)\b(?:[^;'"`/]|\/\/.*$|\/\*.*?\*\/)*?\bfrom\s*['"]([^'"]+)['"]/gm,
  /^[ \t]*import\s*['"]([^'"]+)['"]/gm,
  /\b(?:import|require|require\.resolve|createRequire\([^)]*\))\s*\(\s*['"`]([^'"`]+)['"`]/g,
];

/** Finds what a source file imports, re-exports or requires, types included. */
export function scanImports(source: string): Import[] {
  const code = source.replace(comments, (comment) => comment.replace(/[^\n]/g, ''));
  return forms
    .flatMap((form) => [...code.matchAll(form)])
    .map((match) => ({ specifier: match[1] ?? '', line: code.slice(0, match.index).split('\n').length }))
    .sort((a, b) => a.line - b.line);
}
