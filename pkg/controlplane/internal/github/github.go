// Package github is all that Berth asks of GitHub.
//
// It calls goth's provider directly, because gothic keeps global state and lets
// a visitor choose the OAuth state.
package github

import (
	"crypto/rsa"
	"errors"
	"net/http"

	gh "github.com/google/go-github/v93/github"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/outbound"
)

// Config says where GitHub is and which of its apps Berth is.
type Config struct {
	URL          string
	APIURL       string
	ClientID     string
	ClientSecret string
	CallbackURL  string
	// ReadOrgs asks users for sight of their organisations.
	ReadOrgs bool

	// The rest is set if that app is a GitHub App.
	AppID         string
	AppKey        *rsa.PrivateKey
	WebhookSecret string
}

// Client calls GitHub.
type Client struct {
	cfg  Config
	http *http.Client
}

// New returns a client.
func New(cfg Config) *Client {
	return &Client{cfg: cfg, http: outbound.Service(cfg.URL, cfg.APIURL)}
}

// Issuer names this GitHub in an identity, so that two of them cannot share a user id.
func (c *Client) Issuer() string { return c.cfg.URL }

func (c *Client) api(token string) (*gh.Client, error) {
	return gh.NewClient(gh.WithHTTPClient(new(*c.http)), gh.WithURLs(new(c.cfg.APIURL+"/"), nil), gh.WithAuthToken(token))
}

var errUnreachable = fault.New(fault.Upstream, "GitHub did not answer as expected. Try again in a moment.")

// status returns the HTTP status with which GitHub refused a call, or 0.
func status(err error) int {
	if refusal, ok := errors.AsType[*gh.ErrorResponse](err); ok {
		return refusal.Response.StatusCode
	}
	return 0
}
