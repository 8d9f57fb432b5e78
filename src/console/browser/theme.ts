import { kept, Store } from './store.js';

const system = matchMedia('(prefers-color-scheme: dark)');
const chosen = kept('behest.theme');

export const isDark = new Store(false);

function apply(): void {
  const dark = chosen.value ? chosen.value === 'dark' : system.matches;
  document.documentElement.dataset.theme = dark ? 'dark' : 'light';
  isDark.set(dark);
}

/** Going back to the system's theme forgets the choice, so the console follows the system again. */
export function switchTheme(): void {
  const dark = !isDark.value;
  chosen.set(dark === system.matches ? undefined : dark ? 'dark' : 'light');
}

chosen.listen(apply);
system.addEventListener('change', apply);
apply();
