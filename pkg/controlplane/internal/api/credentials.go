package api

import (
	"context"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/protocol"
)

type byName struct {
	Name string `path:"name" maxLength:"64"`
}

type credentialPut struct {
	Name string `path:"name" maxLength:"64"`
	Body protocol.CredentialInput
}

func (s *server) credentialRoutes() {
	forUsers(s, operation{route: "GET /api/credentials", id: "listCredentials", summary: "List the caller's credentials, without their values"},
		func(ctx context.Context, c access.Caller, _ *nothing) (protocol.List[protocol.Credential], error) {
			return whole(s.Vault.List(ctx, c))
		})

	forUsers(s, operation{route: "PUT /api/credentials/{name}", id: "putCredential", summary: "Save a credential"},
		func(ctx context.Context, c access.Caller, in *credentialPut) (protocol.Credential, error) {
			return s.Vault.Put(ctx, c, in.Name, in.Body)
		})

	forUsers(s, operation{route: "DELETE /api/credentials/{name}", id: "deleteCredential", summary: "Delete a credential"},
		func(ctx context.Context, c access.Caller, in *byName) (nothing, error) {
			return nothing{}, s.Vault.Delete(ctx, c, in.Name)
		})
}
