export function loadCroner(): unknown;
