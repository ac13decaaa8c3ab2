import { useMutation } from "@tanstack/react-query";
import { KeyRound, LogOut, ScrollText, X } from "lucide-react";
import { useLocation } from "wouter";
import { signOut } from "../api/account";
import { IconButton } from "../ui/button";
import { Callout } from "../ui/callout";
import { Menu, MenuItem, MenuNote, MenuSeparator } from "../ui/menu";
import { useMe } from "./me";

export function AccountMenu() {
  const me = useMe();
  const [, navigate] = useLocation();
  const leave = useMutation({ mutationFn: signOut });
  const avatar = (
    <button
      type="button"
      aria-label={`Account: ${me.login}`}
      className="grid size-8 shrink-0 place-items-center rounded-full border bg-sunken text-xs font-semibold uppercase hover:border-edge"
    >
      {me.login[0]}
    </button>
  );
  return (
    <>
      <Menu trigger={avatar}>
        <MenuNote>
          <p className="truncate font-medium">{me.name || me.login}</p>
          <p className="truncate text-muted">{me.email}</p>
          <p className="truncate text-muted">
            <span className="capitalize">{me.team.role.replace("_", " ")}</span> · {me.team.name}
          </p>
        </MenuNote>
        <MenuSeparator />
        <MenuItem icon={KeyRound} onSelect={() => navigate("/account")}>
          Sign-ins and tokens
        </MenuItem>
        <MenuItem icon={ScrollText} onSelect={() => navigate("/audit")}>
          Audit log
        </MenuItem>
        <MenuItem icon={LogOut} onSelect={leave.mutate}>
          Sign out
        </MenuItem>
      </Menu>
      {leave.error && (
        <div className="fixed top-16 right-4 z-30 ml-4 max-w-sm rounded-lg bg-surface shadow-lg">
          <Callout tone="bad" action={<IconButton icon={X} label="Dismiss" onClick={leave.reset} />}>
            You are still signed in. {leave.error.message}
          </Callout>
        </div>
      )}
    </>
  );
}
