package proxy

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth/berth/pkg/vmagent/internal/statefile"
)

var (
	// systemBundles are where distributions keep their roots.
	systemBundles = []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}
	// bundleVariables replace a program's roots, so they name a file that has them all.
	bundleVariables = []string{"SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "REQUESTS_CA_BUNDLE", "AWS_CA_BUNDLE", "PIP_CERT", "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", "CLOUDSDK_CORE_CUSTOM_CA_CERTS_FILE"}
	// extraVariables add to them.
	extraVariables = []string{"NODE_EXTRA_CA_CERTS", "CODEX_CA_CERTIFICATE", "DENO_CERT"}
)

// WriteRoots writes the files that Environment names, into a directory that the user can read.
func (p *Proxy) WriteRoots(dir string) error {
	own, _ := os.ReadFile(os.Getenv("SSL_CERT_FILE")) // there may be none
	extra := slices.Concat(own, []byte("\n"), p.Certificate())
	var system []byte
	for _, path := range systemBundles {
		if system, _ = os.ReadFile(path); len(system) > 0 {
			break
		}
	}
	return errors.Join(
		statefile.Ensure(filepath.Join(dir, "extra-roots.pem"), extra, 0o644),
		statefile.Ensure(filepath.Join(dir, "roots.pem"), slices.Concat(system, []byte("\n"), extra), 0o644))
}

// URL is the proxy's, with its password.
func (p *Proxy) URL() string {
	return "http://" + proxyUser + ":" + p.door.Password + "@" + p.door.address()
}

// Environment returns the variables that lead programs to the proxy and have them trust it.
func (p *Proxy) Environment(dir string) map[string]string {
	env := map[string]string{
		"BERTH_GATEWAY":      "http://" + p.door.address() + "/" + p.door.Password,
		"NODE_USE_ENV_PROXY": "1",
	}
	for name, value := range map[string]string{"HTTP_PROXY": p.URL(), "HTTPS_PROXY": p.URL(), "NO_PROXY": p.routes.Load().bypass()} {
		env[name], env[strings.ToLower(name)] = value, value
	}
	for _, name := range bundleVariables {
		env[name] = filepath.Join(dir, "roots.pem")
	}
	for _, name := range extraVariables {
		env[name] = filepath.Join(dir, "extra-roots.pem")
	}
	return env
}

// bypass lists the names of this machine, unless the gateway is meant to serve one.
func (r *routes) bypass() string {
	routed := slices.Concat(r.bound, r.allowed)
	return strings.Join(slices.DeleteFunc([]string{"localhost", "127.0.0.1", "::1"}, func(own string) bool {
		return slices.ContainsFunc(routed, func(address string) bool {
			host := (&url.URL{Host: address}).Hostname()
			return host == own || strings.HasSuffix(host, "."+own)
		})
	}), ",")
}
