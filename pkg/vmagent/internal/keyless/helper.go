package keyless

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const addressFile = "agent"

// ask makes a request to the agent. Its address is beside the link that this
// program was started by, since MCP clients pass on few of their variables.
func ask(ctx context.Context, target string, header http.Header, body []byte) ([]byte, error) {
	link, _ := exec.LookPath(os.Args[0])
	address, err := os.ReadFile(filepath.Join(filepath.Dir(link), "..", addressFile))
	if err != nil {
		return nil, errors.New("this works only in a workspace, with the vmagent that is on its PATH")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+string(address)+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, header)
	request.Header.Set(helperHeader, "1")
	reply, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("the workspace's agent did not answer: %w", err)
	}
	defer reply.Body.Close()
	answer, err := io.ReadAll(reply.Body)
	if reply.StatusCode >= http.StatusBadRequest {
		return answer, errors.New(strings.TrimSpace(string(answer)))
	}
	return answer, err
}

func show(ctx context.Context, path string, query url.Values) error {
	answer, err := ask(ctx, path+"?"+query.Encode(), nil, nil)
	if err == nil {
		_, err = os.Stdout.Write(answer)
	}
	return err
}

// Token is "vmagent token".
func Token(ctx context.Context, args []string) error {
	var scopes []string
	flags := flag.NewFlagSet("vmagent token", flag.ExitOnError)
	flags.Func("scope", "mcp:list_tools, mcp:call_tools, cloud:aws or cloud:gcp; may be repeated", func(list string) error {
		scopes = append(scopes, strings.Split(list, ",")...)
		return nil
	})
	if _ = flags.Parse(args); len(scopes) == 0 {
		return errors.New("say what the token is for, with --scope")
	}
	return show(ctx, "/token", url.Values{"scope": scopes})
}

// AWSCredentials is "vmagent aws-credentials", for AWS's credential_process.
func AWSCredentials(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("vmagent aws-credentials", flag.ExitOnError)
	name := flags.String("name", "", "the credential's name; by default, the first")
	_ = flags.Parse(args) // it exits
	return show(ctx, "/aws", url.Values{"name": {*name}})
}
