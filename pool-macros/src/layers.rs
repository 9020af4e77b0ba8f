//! Which of the runtime's layers a declaration turns on, and what it tells them.

use proc_macro2::{Ident, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

use crate::{
    accounts,
    ast::{Declaration, Quantity, Setting, is_on},
    tokens::shown_at,
};

pub(crate) struct Layers<'a> {
    pub(crate) declaration: &'a Declaration,
    /// The path of the runtime crate.
    pub(crate) runtime: &'a Ident,
}

/// Calls the user's function with `arguments`, if the option names one.
fn call(
    option: Option<&Setting<TokenStream>>,
    signature: TokenStream,
    arguments: &TokenStream,
) -> Option<TokenStream> {
    option.map(|Setting { value, .. }| {
        let span = shown_at(value.span());
        let signature = signature.into_iter().map(|mut token| {
            token.set_span(span);
            token
        });
        quote_spanned! {span=>
            let __hook: #(#signature)* = #value;
            __hook(#arguments)
        }
    })
}

impl Layers<'_> {
    fn debugs(&self) -> bool {
        is_on(self.declaration.debug.as_ref())
    }

    fn has_accounts(&self) -> bool {
        !self.declaration.accounts().is_empty()
    }

    /// The names of the layers that are on, from the core outwards.
    fn stack(&self) -> impl Iterator<Item = &'static str> {
        let Declaration { wipe, record, reclaim, on_event, .. } = self.declaration;
        let is_bare = !self.debugs() && !is_on(wipe.as_ref());
        let layers = [
            // Accounts are quickest right around the core, and this layer passes every call on.
            ("AccountLayer", self.has_accounts() && is_bare),
            ("ScopeLayer", self.debugs() || reclaim.is_some() || on_event.is_some()),
            ("DebugLayer", self.debugs()),
            ("WipeLayer", is_on(wipe.as_ref())),
            ("AccountLayer", self.has_accounts() && !is_bare),
            ("ReclaimLayer", reclaim.is_some()),
            ("RecordLayer", record.is_some()),
            ("HookLayer", on_event.is_some()),
        ];
        layers.into_iter().filter_map(|(name, is_on)| is_on.then_some(name))
    }

    /// The core inside these layers, as a type.
    fn wrap<'n>(&self, names: impl Iterator<Item = &'n str>) -> TokenStream {
        let rt = self.runtime;
        names.fold(quote!(::#rt::__private::Core), |inner, name| {
            let layer = quote::format_ident!("{name}");
            let words = (name == "AccountLayer").then(|| {
                let (count, is_coded) = (self.declaration.accounts().len() + 1, self.declaration.is_coded());
                let has_tasks = self.declaration.context.is_some();
                quote!(, { ::#rt::__private::account_words(#count, #is_coded, #has_tasks, ::core::option::Option::None) })
            });
            quote!(::#rt::__private::#layer<#inner #words>)
        })
    }

    /// Where a layer's state is, if the layer is on.
    fn offset_of(&self, name: &str) -> TokenStream {
        let (rt, inner) = (self.runtime, self.wrap(self.stack().take_while(|it| *it != name)));
        if self.stack().any(|it| it == name) {
            quote!(::core::option::Option::Some(::#rt::__private::state_words::<__Declared, #inner>()))
        } else {
            quote!(::core::option::Option::None)
        }
    }

    /// The room that the layers need around each block.
    pub(crate) fn margins(&self) -> TokenStream {
        let rt = self.runtime;
        let (mut margins, is_coded) =
            (quote!(::#rt::__private::Margins::NONE), self.declaration.is_coded());
        if self.debugs() {
            margins = quote!(::#rt::__private::DebugOptions::margins(__DEBUG));
        }
        if self.has_accounts() {
            margins = quote!(::#rt::__private::with_account_margins(#margins, #is_coded, __ALIGN));
        }
        margins
    }

    /// The types of the runtime's `Declaration` that layers decide, for a set with this `lock`.
    pub(crate) fn associated_types(&self, lock: &TokenStream) -> TokenStream {
        let (rt, layers) = (self.runtime, self.wrap(self.stack()));
        if self.debugs() {
            quote! {
                type Layers = #layers;
                type Lock = ::#rt::__private::CheckedLock<__Declared, #lock>;
                type Caller = ::#rt::__private::Caller;
                type Supplier = ::#rt::__private::RestingSupplier;
            }
        } else {
            quote! {
                type Layers = #layers;
                type Lock = #lock;
                type Caller = ();
                type Supplier = ::#rt::__private::DirectSupplier;
            }
        }
    }

    /// The constant `__DEBUG`, and the value of `STACK_SOURCE`.
    fn debug_items(&self) -> (TokenStream, TokenStream) {
        let (rt, declaration) = (self.runtime, self.declaration);
        let checked = |setting: Option<&Setting<Quantity>>, check| {
            let Some(Setting { key, value }) = setting else {
                return quote!(::core::option::Option::None);
            };
            let span = shown_at(key.span());
            let (rt, check) = (Ident::new(&rt.to_string(), span), Ident::new(check, span));
            quote_spanned!(span=> ::core::option::Option::Some(::#rt::__private::#check(#value)))
        };
        let frames = checked(declaration.frames.as_ref(), "checked_frames");
        let stack_table = checked(declaration.stack_table.as_ref(), "checked_stack_table");
        let fill = declaration.fill.as_ref().is_none_or(|fill| fill.value);
        let options = quote! {
            const __DEBUG: ::#rt::__private::DebugOptions =
                ::#rt::__private::DebugOptions { frames: #frames, fill: #fill, stack_table: #stack_table };
        };
        if !self.debugs() {
            return (options, quote!(::core::option::Option::None));
        }
        let source = quote! {{
            static __POOL_STACKS: ::#rt::__private::StackSource = ::#rt::__private::stack_source::<__Declared>();
            ::core::option::Option::Some(&__POOL_STACKS)
        }};
        (options, source)
    }

    /// What a run's first line tells, and the runtime would not otherwise know.
    fn recorded(&self) -> TokenStream {
        let (rt, declaration) = (self.runtime, self.declaration);
        if declaration.record.is_none() {
            return quote!(::core::option::Option::None);
        }
        let has_section = declaration.section.is_some() || declaration.control_section.is_some();
        let has_c_api = declaration.c_api.is_some();
        let [has_lock, has_hook, reclaims] =
            [&declaration.lock, &declaration.on_event, &declaration.reclaim].map(Option::is_some);
        quote! {
            ::core::option::Option::Some(::#rt::__private::Recorded {
                module: ::core::module_path!(),
                has_section: #has_section,
                has_lock: #has_lock,
                has_c_api: #has_c_api,
                has_hook: #has_hook,
                reclaims: #reclaims,
            })
        }
    }

    pub(crate) fn items(&self) -> TokenStream {
        let (rt, declaration, argument) = (self.runtime, self.declaration, quote!(__argument));
        let [scopes, debug, recorder, accounts] =
            ["ScopeLayer", "DebugLayer", "RecordLayer", "AccountLayer"]
                .map(|name| self.offset_of(name));
        let (recorded, wipes) = (self.recorded(), is_on(declaration.wipe.as_ref()));
        let hook = call(declaration.on_event.as_ref(), quote!(fn(::#rt::Event)), &argument);
        let record = call(declaration.record.as_ref(), quote!(fn(::#rt::Record)), &argument);
        let signature = quote!(fn(::core::alloc::Layout) -> ::core::primitive::bool);
        let reclaim =
            call(declaration.reclaim.as_ref(), signature, &argument).unwrap_or(quote!(false));
        let signature = quote!(fn() -> ::core::primitive::usize);
        let task = call(declaration.context.as_ref(), signature, &quote!()).map_or(
            quote!(::core::option::Option::None),
            |task| quote!(::core::option::Option::Some({ #task })),
        );
        let (specs, has_tasks) =
            (accounts::specs(rt, declaration.accounts()), declaration.context.is_some());
        let (debug_options, stack_source) = self.debug_items();
        quote! {
            #debug_options

            // SAFETY: each offset is that of its layer in the set's `Layers`.
            unsafe impl ::#rt::__private::LayerOptions for __Declared {
                const SCOPES_AT: ::core::option::Option<::core::primitive::usize> = #scopes;
                const DEBUG_AT: ::core::option::Option<::core::primitive::usize> = #debug;
                const RECORDER_AT: ::core::option::Option<::core::primitive::usize> = #recorder;
                const ACCOUNTS_AT: ::core::option::Option<::core::primitive::usize> = #accounts;
                const ACCOUNTS: &'static [::#rt::__private::AccountSpec] = #specs;
                const HAS_TASKS: ::core::primitive::bool = #has_tasks;
                const RECORDED: ::core::option::Option<::#rt::__private::Recorded> = #recorded;
                const DEBUG: ::#rt::__private::DebugOptions = __DEBUG;
                const STACK_SOURCE: ::core::option::Option<&'static ::#rt::__private::StackSource> = #stack_source;
                const WIPES: ::core::primitive::bool = #wipes;

                #[inline(always)]
                fn task() -> ::core::option::Option<::core::primitive::usize> {
                    #task
                }

                #[inline(always)]
                fn on_event(__argument: ::#rt::Event) {
                    #hook
                }

                #[inline(always)]
                fn record(__argument: ::#rt::Record) {
                    #record
                }

                #[inline(always)]
                fn reclaim(__argument: ::core::alloc::Layout) -> ::core::primitive::bool {
                    #reclaim
                }
            }
        }
    }
}
