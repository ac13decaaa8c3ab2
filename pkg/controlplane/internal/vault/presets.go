package vault

import (
	"slices"

	"github.com/berth/berth/pkg/protocol"
)

// Presets are the secrets that need only a value.
var Presets = []protocol.Preset{
	{Name: "ANTHROPIC_API_KEY", Title: "Anthropic", KeysURL: "https://console.anthropic.com/settings/keys", KeyPrefix: "sk-ant-api03-",
		Binding: protocol.Binding{AllowedDomains: []string{"https://api.anthropic.com"}, HeaderNames: []string{"X-Api-Key"}}},
	{Name: "OPENAI_API_KEY", Title: "OpenAI", KeysURL: "https://platform.openai.com/api-keys", KeyPrefix: "sk-",
		Binding: protocol.Binding{AllowedDomains: []string{"https://api.openai.com"}, HeaderNames: []string{"Authorization"}}},
	{Name: "GITHUB_TOKEN", Title: "GitHub", KeysURL: "https://github.com/settings/personal-access-tokens", KeyPrefix: "github_pat_",
		Binding: protocol.Binding{AllowedDomains: []string{"https://github.com", "https://api.github.com", "https://uploads.github.com"}, HeaderNames: []string{"Authorization"}}},
}

func presetFor(name string) protocol.Preset {
	if i := slices.IndexFunc(Presets, func(p protocol.Preset) bool { return p.Name == name }); i >= 0 {
		return Presets[i]
	}
	return protocol.Preset{}
}
