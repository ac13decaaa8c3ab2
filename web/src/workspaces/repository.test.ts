import { expect, test } from "vitest";
import { suggestName } from "./repository";

test.each([
  ["acme/api", "api"],
  [" https://git.example.com/acme/api.git/ ", "api"],
  ["acme/.dotfiles", "dotfiles"],
  ["acme/two words", "two-words"],
  ["", ""],
])("%j suggests the name %j", (repository, name) => expect(suggestName(repository)).toBe(name));
