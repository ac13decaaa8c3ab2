package fakegithub

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// App is the client as a GitHub App, with one installation.
type App struct {
	ID, PrivateKey, WebhookSecret string

	server *Server
	key    *rsa.PrivateKey
	git    http.Handler

	// Guarded by server.mu.
	userTokenLife time.Duration
	installed     bool
	repositories  []Repository
	refreshTokens map[string]grant
	grants        []Grant
}

// InstallationID is that of the one installation.
const InstallationID = 4242

var installedPermissions = map[string]string{"metadata": "read", "contents": "write", "pull_requests": "write", "members": "read"}

// Repository is a private one that the App is installed on.
type Repository struct {
	Name string
	// Readers and Writers are logins.
	Readers, Writers []string
}

// Grant is an installation token that was issued.
type Grant struct {
	Token         string            `json:"-"`
	RepositoryIDs []int             `json:"repository_ids"`
	Permissions   map[string]string `json:"permissions"`
	expires       time.Time
}

// Enterprise returns the whole fake as GitHub Enterprise Server has it, with the API under /api/v3.
func (s *Server) Enterprise() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", s.web)
	mux.Handle("/api/v3/", http.StripPrefix("/api/v3", s.api))
	return mux
}

// BecomeApp makes the client a GitHub App. git serves its repositories' contents.
func (s *Server) BecomeApp(git http.Handler, repositories ...Repository) *App {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		s.t.Fatal(err)
	}
	a := &App{
		ID: "1234", WebhookSecret: rand.Text(), PrivateKey: string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})),
		server: s, key: key, git: git, userTokenLife: 8 * time.Hour, installed: true, repositories: repositories, refreshTokens: map[string]grant{},
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.app = a
	s.web.HandleFunc("/{owner}/{name}/info/refs", a.serveGit)
	s.web.HandleFunc("POST /{owner}/{name}/git-upload-pack", a.serveGit)
	s.web.HandleFunc("POST /{owner}/{name}/git-receive-pack", a.serveGit)
	s.api.Handle("GET /app", a.asApp(func(w http.ResponseWriter, _ *http.Request) {
		send(w, http.StatusOK, object{"slug": "berth-test", "permissions": object{"contents": "write", "emails": "read", "members": "read"}})
	}))
	s.api.Handle("GET /repos/{owner}/{name}/installation", a.asApp(a.findInstallation))
	s.api.Handle(fmt.Sprintf("POST /app/installations/%d/access_tokens", InstallationID), a.asApp(a.issueGrant))
	s.api.Handle("GET /user/installations", s.asUser(func(w http.ResponseWriter, _ *http.Request, _ User) {
		send(w, http.StatusOK, object{"total_count": 1, "installations": []object{{"id": InstallationID}}})
	}))
	s.api.Handle(fmt.Sprintf("GET /user/installations/%d/repositories", InstallationID), s.asUser(a.listRepositories))
	s.api.HandleFunc("GET /repos/{owner}/{name}", a.getRepository)
	return a
}

// SetUserTokenLife sets that of later user tokens.
func (a *App) SetUserTokenLife(life time.Duration) {
	a.server.mu.Lock()
	defer a.server.mu.Unlock()
	a.userTokenLife = life
}

// Uninstall removes the installation.
func (a *App) Uninstall() {
	a.server.mu.Lock()
	defer a.server.mu.Unlock()
	a.installed = false
}

// ExpireGrants ends every installation token so far.
func (a *App) ExpireGrants() {
	a.server.mu.Lock()
	defer a.server.mu.Unlock()
	for i := range a.grants {
		a.grants[i].expires = time.Time{}
	}
}

// Grants lists the installation tokens issued so far.
func (a *App) Grants() []Grant {
	a.server.mu.Lock()
	defer a.server.mu.Unlock()
	return slices.Clone(a.grants)
}

// Signature is a webhook's X-Hub-Signature-256.
func (a *App) Signature(body string) string {
	mac := hmac.New(sha256.New, []byte(a.WebhookSecret))
	mac.Write([]byte(body))
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

// issueUserToken is called with the lock held.
func (a *App) issueUserToken(g grant) map[string]string {
	token, refresh := "ghu_"+rand.Text(), "ghr_"+rand.Text()
	g.expires = time.Now().Add(a.userTokenLife)
	a.server.tokens[token], a.refreshTokens[refresh] = g, g
	a.server.issued = append(a.server.issued, token, refresh)
	return map[string]string{"access_token": token, "token_type": "bearer", "refresh_token": refresh, "expires_in": fmt.Sprint(int(a.userTokenLife.Seconds()))}
}

func (a *App) asApp(handle http.HandlerFunc) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var claims jwt.RegisteredClaims
		_, err := jwt.ParseWithClaims(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), &claims,
			func(*jwt.Token) (any, error) { return a.key.Public(), nil },
			jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer(a.ID), jwt.WithExpirationRequired(), jwt.WithIssuedAt())
		if err != nil || time.Until(claims.ExpiresAt.Time) > 10*time.Minute {
			refuse(w, http.StatusUnauthorized, "A JSON web token could not be decoded")
			return
		}
		a.server.mu.Lock()
		defer a.server.mu.Unlock()
		handle(w, r)
	})
}

// id is that of the repository in the path, or 0.
func (a *App) id(r *http.Request) int {
	name := r.PathValue("owner") + "/" + strings.TrimSuffix(r.PathValue("name"), ".git")
	return 1 + slices.IndexFunc(a.repositories, func(repo Repository) bool { return strings.EqualFold(repo.Name, name) })
}

func (a *App) findInstallation(w http.ResponseWriter, r *http.Request) {
	if !a.installed || a.id(r) == 0 {
		refuse(w, http.StatusNotFound, "Not Found")
		return
	}
	send(w, http.StatusOK, object{"id": InstallationID, "permissions": installedPermissions})
}

func (a *App) issueGrant(w http.ResponseWriter, r *http.Request) {
	// As long as GitHub's present ones, and with their punctuation.
	g := Grant{Token: "ghs_" + a.ID + "_" + strings.Repeat(rand.Text()+"-_.", 17) + rand.Text(), expires: time.Now().Add(time.Hour)}
	_ = json.NewDecoder(r.Body).Decode(&g) // no body asks for everything
	for name, level := range g.Permissions {
		if has := installedPermissions[name]; has == "" || has == "read" && level != "read" {
			refuse(w, http.StatusUnprocessableEntity, "The permissions requested are not granted to this installation.")
			return
		}
	}
	if len(g.Permissions) == 0 {
		g.Permissions = installedPermissions
	}
	a.grants = append(a.grants, g)
	send(w, http.StatusCreated, object{"token": g.Token, "expires_at": g.expires.UTC().Format(time.RFC3339), "permissions": g.Permissions})
}

// contents is a token's level of access to the repository in the path.
func (a *App) contents(token string, r *http.Request) string {
	for _, g := range a.Grants() {
		if g.Token == token && time.Now().Before(g.expires) && (len(g.RepositoryIDs) == 0 || slices.Contains(g.RepositoryIDs, a.id(r))) {
			return g.Permissions["contents"]
		}
	}
	return ""
}

func (a *App) serveGit(w http.ResponseWriter, r *http.Request) {
	user, token, given := r.BasicAuth()
	switch level := a.contents(token, r); {
	case !given || user != "x-access-token":
		w.Header().Set("WWW-Authenticate", `Basic realm="GitHub"`)
		w.WriteHeader(http.StatusUnauthorized)
	case level == "":
		http.Error(w, "Repository not found.", http.StatusNotFound)
	case level != "write" && strings.Contains(r.URL.String(), "git-receive-pack"):
		http.Error(w, "Write access to repository not granted.", http.StatusForbidden)
	default:
		a.git.ServeHTTP(w, r)
	}
}

// view returns nil if the user cannot see the repository.
func (a *App) view(id int, u User) object {
	if id == 0 {
		return nil
	}
	repo := a.repositories[id-1]
	push := slices.Contains(repo.Writers, u.Login)
	if !push && !slices.Contains(repo.Readers, u.Login) {
		return nil
	}
	return object{"id": id, "full_name": repo.Name, "private": true, "permissions": object{"admin": false, "push": push, "pull": true}}
}

func (a *App) listRepositories(w http.ResponseWriter, r *http.Request, u User) {
	var visible []object
	for i := range a.repositories {
		if view := a.view(i+1, u); view != nil {
			visible = append(visible, view)
		}
	}
	send(w, http.StatusOK, object{"total_count": len(visible), "repositories": pageOf(w, r, visible)})
}

func (a *App) getRepository(w http.ResponseWriter, r *http.Request) {
	if _, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); a.id(r) != 0 && a.contents(token, r) != "" {
		send(w, http.StatusOK, object{"id": a.id(r), "full_name": a.repositories[a.id(r)-1].Name, "private": true})
		return
	}
	a.server.asUser(func(w http.ResponseWriter, r *http.Request, u User) {
		if view := a.view(a.id(r), u); view != nil {
			send(w, http.StatusOK, view)
		} else {
			refuse(w, http.StatusNotFound, "Not Found")
		}
	}).ServeHTTP(w, r)
}
