/** A clone URL without the parts that every one has. */
export function shortRepository(repository: string): string {
  return repository.replace(/^https?:\/\/(github\.com\/)?/, "").replace(/(\.git)?\/*$/, "");
}

/** A valid workspace name made from a repository's, or none. */
export function suggestName(repository: string): string {
  const last = shortRepository(repository.trim()).split("/").at(-1) ?? "";
  return last
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[_.-]+/, "")
    .slice(0, 63);
}
