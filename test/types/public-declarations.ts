// Walks the built declarations as an editor shows them: from each export to every type that it names.
import { getTextOfJSDocComment, type Node, SyntaxKind } from 'typescript/ast';
import { API, SymbolFlags, type Symbol as TypeSymbol } from 'typescript/sync';

export interface PublicDeclaration {
  /** Such as `definition/context.d.ts Context.attempt`. */
  readonly place: string;
  /** Its TSDoc comment, without the tags. Empty if it has none. */
  readonly comment: string;
  /** The code under each `@example`. */
  readonly examples: string[];
}

const MEMBERS = [
  ...[SyntaxKind.PropertySignature, SyntaxKind.MethodSignature, SyntaxKind.CallSignature],
  ...[SyntaxKind.PropertyDeclaration, SyntaxKind.MethodDeclaration, SyntaxKind.GetAccessor],
];

/** These only check or compute other types. A user neither writes nor reads their members. */
const FOR_THE_COMPILER = ['Answer', 'AsJson', 'FieldOf', 'Returned', 'Run', 'Sasl'];

function describe(place: string, node: Node): PublicDeclaration {
  const doc = node.jsDoc?.at(-1);
  const tags = doc?.tags?.filter((tag) => tag.tagName.text === 'example') ?? [];
  const examples = tags.map((tag) => getTextOfJSDocComment(tag.comment).replace(/^```.*$/gm, ''));
  return { place, comment: getTextOfJSDocComment(doc?.comment)?.trim() ?? '', examples };
}

/** The exports of `entries`, which are files in `dist`, and each member of the package's types that they lead to. */
export function publicDeclarations(dist: string, entries: string[]): PublicDeclaration[] {
  const api = new API({ cwd: dist });
  try {
    const files = entries.map((entry) => `${dist}/${entry}`);
    const program = api.createProgram(files, { noLib: true, types: [] });
    const { checker } = program.getProject();
    const found: PublicDeclaration[] = [];
    const seen = new Set<Node>();

    const visitSymbol = (named: TypeSymbol | undefined, isExport: boolean): void => {
      const symbol = named && named.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(named) : named;
      for (const handle of symbol?.declarations ?? []) {
        if (handle.kind === SyntaxKind.TypeParameter || !handle.path.startsWith(dist)) continue;
        const node = handle.resolve();
        const place = `${handle.path.slice(dist.length + 1)} ${symbol.name}`;
        if (isExport) found.push(describe(place, node));
        if (seen.has(node) || FOR_THE_COMPILER.includes(symbol.name)) continue;
        seen.add(node);
        visitNode(node, place);
      }
    };

    const visitNode = (node: Node, owner: string): void => {
      if (node.name?.kind === SyntaxKind.PrivateIdentifier) return;
      const isMember = MEMBERS.includes(node.kind);
      const place = isMember ? `${owner}.${node.name?.text ?? '()'}` : owner;
      if (isMember) found.push(describe(place, node));
      if (node.kind === SyntaxKind.TypeReference) visitSymbol(checker.getSymbolAtLocation(node.typeName), false);
      if (node.kind === SyntaxKind.ExpressionWithTypeArguments)
        visitSymbol(checker.getSymbolAtLocation(node.expression), false);
      // The argument in `Command<{ … }>` only lists the types that the schemas give.
      if (['Command', 'Query'].includes(node.typeName?.text)) return;
      node.forEachChild((child) => visitNode(child, place));
    };

    for (const file of files) {
      const module = checker.getSymbolAtLocation(program.getSourceFile(file));
      for (const symbol of checker.getExportsOfModule(module)) visitSymbol(symbol, true);
    }
    return found;
  } finally {
    api.close();
  }
}
