package api

import (
	"context"
	"net/http"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/identity"
	"github.com/berth/berth/pkg/protocol"
)

type byHash struct {
	Hash string `path:"hash" pattern:"^[0-9a-f]{64}$"`
}

func (s *server) grantRoutes() {
	forUsers(s, operation{route: "POST /api/tokens", id: "createToken", summary: "Make an API token", status: http.StatusCreated},
		func(ctx context.Context, c access.Caller, in *body[protocol.GrantInput]) (protocol.Grant, error) {
			return s.Identity.CreateToken(ctx, c, in.Body)
		})
	register(s, anyone, operation{route: "GET /api/logins/{hash}", id: "getLogin", summary: "Say whether a command-line login has been approved"},
		func(ctx context.Context, in *byHash) (protocol.Login, error) {
			return s.Identity.Approved(ctx, in.Hash)
		})

	for name, kind := range map[string]identity.GrantKind{"Token": identity.APIToken, "Session": identity.Session} {
		path := "/api/" + string(kind) + "s"
		forUsers(s, operation{route: "GET " + path, id: "list" + name + "s", summary: "List the caller's " + string(kind) + "s"},
			listing(func(ctx context.Context, c access.Caller) ([]protocol.Grant, error) {
				return s.Identity.Grants(ctx, c, kind)
			}))
		forUsers(s, operation{route: "DELETE " + path + "/{id}", id: "revoke" + name, summary: "End a " + string(kind) + ", and all that was opened with it"},
			doneToID(func(ctx context.Context, c access.Caller, id string) error {
				return s.Identity.Revoke(ctx, c, kind, id)
			}))
	}
}
