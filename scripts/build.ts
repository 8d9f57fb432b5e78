import { buildDist } from './build/dist.js';
import { runScript } from './foreground.js';

await runScript(async () => {
  await buildDist();
  return 0;
});
