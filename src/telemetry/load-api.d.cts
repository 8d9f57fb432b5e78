export function loadApi(): unknown;
