package workspace

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/protocol"
)

// The methods in this file are what a conversation needs of a workspace, beyond what any caller has.

// CheckOwn returns nil if the workspace is the caller's, and they may work in it.
func (s *Service) CheckOwn(ctx context.Context, c access.Caller, id string) error {
	_, err := s.find(ctx, c, access.ChangeWorkspace, id)
	return err
}

// CheckRepository returns nil if a workspace could be made from it.
func CheckRepository(repository string) error {
	_, err := validate(protocol.WorkspaceInput{Name: "any", Repository: repository})
	return err
}

// Instructions returns a line for each service that the workspace can use.
func (s *Service) Instructions(ctx context.Context, id string) ([]string, error) {
	r, err := load(ctx, s.DB, id, "")
	if err != nil {
		return nil, err
	}
	_, variables, err := s.granted(ctx, r)
	if err != nil {
		return nil, err
	}
	profiles, err := s.profiles(ctx, r)
	return s.Catalogue.Instructions(variables, profiles, r.Integrations), err
}

// ReadFile returns the start of a file, and its size. A relative path is from the checkout.
func (s *Service) ReadFile(ctx context.Context, c access.Caller, id, path string, limit int64) (content []byte, size int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	body, size, err := s.Download(ctx, c, id, fromCheckout(path))
	if err != nil {
		return nil, 0, err
	}
	defer body.Close()
	if content, err = io.ReadAll(io.LimitReader(body, limit)); err != nil {
		err = relay.ErrBadReply
	}
	return content, size, err
}

// WriteFile creates or replaces a file. A relative path is from the checkout.
func (s *Service) WriteFile(ctx context.Context, c access.Caller, id, path, content string) error {
	_, err := s.Upload(ctx, c, id, Upload{Path: fromCheckout(path), IfExists: "replace", Content: strings.NewReader(content), Size: int64(len(content))})
	return err
}

// Fetch sends a request through the gateway, as if the workspace had.
func (s *Service) Fetch(c access.Caller, id string, request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	if _, err := s.find(ctx, c, access.UseWorkspace, id); err != nil {
		return nil, err
	}
	var nodeID string
	if err := s.DB.QueryRow(ctx, `SELECT id FROM nodes WHERE workspace_id = $1 AND revoked_at IS NULL`, id).Scan(&nodeID); errors.Is(err, pgx.ErrNoRows) {
		return nil, errSuspended
	} else if err != nil {
		return nil, err
	}
	return s.Gateway.Fetch(nodeID, request)
}

func fromCheckout(path string) string {
	if strings.HasPrefix(path, "/") || strings.HasPrefix(path, "~/") {
		return path
	}
	return protocol.CheckoutPrefix + path
}
