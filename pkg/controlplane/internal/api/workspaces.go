package api

import (
	"context"
	"net/http"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/workspace"
	"github.com/berth/berth/pkg/protocol"
)

func (s *server) workspaceRoutes() {
	forUsers(s, operation{route: "GET /api/providers", id: "listProviders", summary: "List the places where a workspace can run"},
		func(ctx context.Context, c access.Caller, _ *nothing) (protocol.List[protocol.Provider], error) {
			return whole(s.Workspaces.ListProviders(ctx, c))
		})

	forUsers(s, operation{route: "GET /api/providers/{id}/offers", id: "listOffers", summary: "List a provider's machines and prices"},
		func(ctx context.Context, c access.Caller, in *byID) (protocol.List[protocol.Offer], error) {
			return whole(s.Workspaces.Offers(ctx, c, in.ID))
		})

	forUsers(s, operation{route: "POST /api/workspaces", id: "createWorkspace", summary: "Create a workspace", status: http.StatusCreated},
		func(ctx context.Context, c access.Caller, in *body[protocol.WorkspaceInput]) (protocol.Workspace, error) {
			return s.Workspaces.Create(ctx, c, in.Body)
		})

	forUsers(s, operation{route: "GET /api/workspaces", id: "listWorkspaces", summary: "List the team's workspaces, newest first"},
		func(ctx context.Context, c access.Caller, page *workspace.Page) (protocol.List[protocol.Workspace], error) {
			return s.Workspaces.List(ctx, c, *page)
		})

	forUsers(s, operation{route: "GET /api/workspaces/{id}", id: "getWorkspace", summary: "Describe a workspace"},
		func(ctx context.Context, c access.Caller, in *byID) (protocol.Workspace, error) {
			return s.Workspaces.Get(ctx, c, in.ID)
		})

	forUsers(s, operation{route: "PATCH /api/workspaces/{id}", id: "changeWorkspace", summary: "Change what a workspace is given and may reach"},
		func(ctx context.Context, c access.Caller, in *byIDWith[protocol.WorkspaceChange]) (protocol.Workspace, error) {
			return s.Workspaces.Change(ctx, c, in.ID, in.Body)
		})
	forUsers(s, operation{route: "DELETE /api/workspaces/{id}", id: "deleteWorkspace", summary: "Delete a workspace and its machine", status: http.StatusAccepted},
		func(ctx context.Context, c access.Caller, in *byID) (protocol.Workspace, error) {
			return s.Workspaces.Delete(ctx, c, in.ID)
		})
}
