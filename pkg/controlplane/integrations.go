package controlplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"golang.org/x/oauth2"

	"github.com/berth/berth/pkg/controlplane/internal/approval"
	"github.com/berth/berth/pkg/controlplane/internal/cloud"
	"github.com/berth/berth/pkg/controlplane/internal/integration"
	"github.com/berth/berth/pkg/controlplane/internal/outbound"
	"github.com/berth/berth/pkg/controlplane/internal/vault"
)

func (s *settings) prepareIntegrations() error {
	problems := []error{
		s.readSecret("BERTH_OAUTH_CLIENTS", &s.OAuthClients, s.OAuthClientsFile),
		s.readSecret("BERTH_PIPEDREAM_CLIENT_SECRET", &s.PipedreamClientSecret, s.PipedreamClientSecretFile),
		s.readSecret("BERTH_COMPOSIO_API_KEY", &s.ComposioAPIKey, s.ComposioAPIKeyFile),
		checkAddress("BERTH_GOOGLE_TOKEN_URL", &s.GoogleTokenURL),
		checkAddress("BERTH_PIPEDREAM_URL", &s.PipedreamURL),
		checkAddress("BERTH_PIPEDREAM_MCP_URL", &s.PipedreamMCPURL),
		checkAddress("BERTH_COMPOSIO_URL", &s.ComposioURL),
	}
	if pipedream := []string{s.PipedreamProject, s.PipedreamClientID, s.PipedreamClientSecret}; slices.Contains(pipedream, "") && cmp.Or(pipedream...) != "" {
		problems = append(problems, errors.New("set BERTH_PIPEDREAM_PROJECT, _CLIENT_ID and _CLIENT_SECRET, or none of them"))
	}
	s.oauthClients = map[string]oauth2.Config{}
	for _, item := range tidy(strings.Split(s.OAuthClients, ",")) {
		name, pair, _ := strings.Cut(item, "=")
		id, secret, _ := strings.Cut(pair, ":")
		if s.oauthClients[name] = (oauth2.Config{ClientID: id, ClientSecret: secret}); id == "" {
			problems = append(problems, errors.New("BERTH_OAUTH_CLIENTS must list NAME=ID:SECRET"))
		}
	}
	var own []byte
	var err error
	if s.CatalogueFile != "" {
		own, err = os.ReadFile(s.CatalogueFile)
	}
	if err == nil {
		s.catalogue, err = integration.LoadCatalogue(own)
	}
	if err != nil {
		problems = append(problems, fmt.Errorf("BERTH_CATALOGUE_FILE: %w", err))
	}
	return errors.Join(problems...)
}

func (s *server) wireIntegrations(ctx context.Context, credentials *vault.Vault) (*integration.Service, error) {
	clouds := &cloud.Service{
		DB: s.db, Vault: credentials, AllowOwnAccount: s.AWSAllowOwnAccount, GoogleTokenURL: s.GoogleTokenURL, Google: outbound.Service(s.GoogleTokenURL),
	}
	brokers, returnURL := map[string]integration.Provider{}, s.PublicURL+"/integrations"
	if s.PipedreamProject != "" {
		brokers["pipedream"] = &integration.Pipedream{
			APIURL: s.PipedreamURL, MCPURL: s.PipedreamMCPURL, ClientID: s.PipedreamClientID, ClientSecret: s.PipedreamClientSecret,
			Project: s.PipedreamProject, Environment: s.PipedreamEnvironment, ReturnURL: returnURL, HTTP: outbound.Service(s.PipedreamURL, s.PipedreamMCPURL),
		}
	}
	if s.ComposioAPIKey != "" {
		brokers["composio"] = integration.Composio{URL: s.ComposioURL, Key: s.ComposioAPIKey, ReturnURL: returnURL, HTTP: outbound.Service(s.ComposioURL)}
	}
	var err error
	clouds.STS, err = s.awsIdentity(ctx)
	return &integration.Service{
		DB: s.db, Ring: credentials.Ring, Vault: credentials, Cloud: clouds, Approvals: &approval.Desk{DB: s.db}, Catalogue: s.catalogue,
		Brokers: brokers, Clients: s.oauthClients, HTTP: credentials.HTTP, PublicURL: s.PublicURL, Delegate: s.workspaces.Delegate,
	}, err
}

// awsIdentity returns nil unless the operator has given one. It never goes looking by itself,
// as an identity that the host happens to have is not one that users should borrow.
func (s *settings) awsIdentity(ctx context.Context) (*sts.Client, error) {
	signs := []string{"AWS_ACCESS_KEY_ID", "AWS_PROFILE", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"}
	if !s.AWSIdentity && !slices.ContainsFunc(signs, func(name string) bool { return os.Getenv(name) != "" }) {
		return nil, nil
	}
	identity, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion("us-east-1"))
	if err != nil {
		return nil, fmt.Errorf("the control plane's AWS identity: %w", err)
	}
	client := sts.NewFromConfig(identity, func(o *sts.Options) { o.HTTPClient = &http.Client{Timeout: 10 * time.Second} })
	return client, errors.Join(os.Unsetenv("AWS_SECRET_ACCESS_KEY"), os.Unsetenv("AWS_SESSION_TOKEN"))
}
