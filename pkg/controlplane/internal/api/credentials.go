package api

import (
	"context"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/vault"
	"github.com/berth/berth/pkg/protocol"
)

type byName struct {
	Name string `path:"name" maxLength:"64"`
}

type byNameWith[T any] struct {
	Name string `path:"name" maxLength:"64"`
	Body T
}

func (s *server) credentialRoutes() {
	forUsers(s, operation{route: "GET /api/credentials", id: "listCredentials", summary: "List the caller's credentials, without their values"},
		listing(s.Vault.List))

	forUsers(s, operation{route: "PUT /api/credentials/{name}", id: "putCredential", summary: "Save a credential"},
		func(ctx context.Context, c access.Caller, in *byNameWith[protocol.CredentialInput]) (protocol.Credential, error) {
			return s.Vault.Put(ctx, c, in.Name, in.Body)
		})

	forUsers(s, operation{route: "DELETE /api/credentials/{name}", id: "deleteCredential", summary: "Delete a credential"},
		func(ctx context.Context, c access.Caller, in *byName) (nothing, error) {
			return nothing{}, s.Vault.Delete(ctx, c, in.Name)
		})
	forUsers(s, operation{route: "PUT /api/credentials/{name}/binding", id: "rebindCredential", summary: "Change a secret's binding and keep its value"},
		func(ctx context.Context, c access.Caller, in *byNameWith[protocol.Binding]) (protocol.Credential, error) {
			return s.Vault.Rebind(ctx, c, in.Name, in.Body)
		})
	forUsers(s, operation{route: "POST /api/credential-imports", id: "importCredentials", summary: "Preview or save the entries of a .env file"},
		func(ctx context.Context, c access.Caller, in *body[protocol.ImportInput]) (protocol.List[protocol.Imported], error) {
			return whole(s.Vault.Import(ctx, c, in.Body))
		})
	forUsers(s, operation{route: "GET /api/presets", id: "listPresets", summary: "List the secrets that need only a value"},
		func(context.Context, access.Caller, *nothing) (protocol.List[protocol.Preset], error) {
			return whole(vault.Presets, nil)
		})

	forUsers(s, operation{route: "GET /api/approvals", id: "listApprovals", summary: "List the requests that wait for the caller"},
		listing(s.Approvals.List))
	forUsers(s, operation{route: "POST /api/approvals/{id}", id: "decideApproval", summary: "Allow or deny a waiting request"},
		func(ctx context.Context, c access.Caller, in *byIDWith[protocol.Decision]) (nothing, error) {
			return nothing{}, s.Approvals.Decide(ctx, c, in.ID, in.Body.Decision)
		})
}
