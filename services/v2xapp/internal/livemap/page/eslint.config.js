import js from "@eslint/js";
import globals from "globals";

const text = "Sensors' text must stay text: build elements with dom.js.";

export default [
  { ignores: ["static/lib"] },
  js.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, L: "readonly" } },
    rules: {
      eqeqeq: "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML", "bindPopup", "bindTooltip"].map((property) => ({ property, message: text })),
      ],
    },
  },
];
